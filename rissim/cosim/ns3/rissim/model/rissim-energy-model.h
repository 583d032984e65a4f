#ifndef RISSIM_ENERGY_MODEL_H
#define RISSIM_ENERGY_MODEL_H

#include "ns3/device-energy-model.h"
#include "ns3/energy-source.h"
#include "ns3/nstime.h"
#include "ns3/traced-value.h"

namespace ns3
{

// Newer releases of ns-3 have these classes in ns3::energy, and older ones in ns3. From within the
// inner namespace, either is found.
namespace energy
{
using RissimModelBase = DeviceEnergyModel; //!< The class of energy models
using RissimSource = EnergySource;         //!< The class of energy sources
} // namespace energy

/**
 * \ingroup rissim
 * Draws what rissim bills to one part of the cell, evenly over each slot.
 *
 * It never takes more than its source holds. When that is empty, the part goes on working, and its
 * total consumption goes on counting.
 */
class RissimEnergyModel : public energy::RissimModelBase
{
  public:
    /// \return The object TypeId.
    static TypeId GetTypeId();

    /**
     * \param powerW What the part consumes from now on.
     * \param duration The time until the next call, for which the source must last. 0: unknown.
     */
    void SetPower(double powerW, Time duration = Time());
    /// \return Whether the source gives all that the part consumes. True if there is no source.
    bool IsSupplied() const;

    void SetEnergySource(Ptr<energy::RissimSource> source) override;
    double GetTotalEnergyConsumption() const override;
    void ChangeState(int newState) override;
    void HandleEnergyDepletion() override;
    void HandleEnergyRecharged() override;
    void HandleEnergyChanged() override;

  private:
    void DoDispose() override;
    double DoGetCurrentA() const override;
    /// \return The source's joules, less those that other rissim models are yet to draw.
    double GetAvailableEnergy() const;

    Ptr<energy::RissimSource> m_source; //!< May be null
    TracedValue<double> m_powerW{0};    //!< Consumed since m_since
    TracedValue<double> m_energyJ{0};   //!< Consumed up to m_since
    Time m_since;                       //!< The last change of power
    double m_drawnW{0};                 //!< The part of m_powerW that the source gives
    Time m_until;                       //!< When SetPower is next called
};

} // namespace ns3

#endif /* RISSIM_ENERGY_MODEL_H */
